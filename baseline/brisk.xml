<?xml version="1.0" encoding="UTF-8"?>
<!-- IDM as at the bottleneck and the crossing of Yan and others (arXiv:2208.00268), less their noise. -->
<routes>
    <vType id="brisk" carFollowModel="IDM" accel="2.6" decel="4.5" minGap="2.5" tau="1" impatience="0.5"/>
</routes>
