<?xml version="1.0" encoding="UTF-8"?>
<!-- IDM as in Flow's benchmarks (Vinitsky and others, 2018), less their noise.
     It is slow to speed up, so dense traffic breaks into stop-and-go waves. -->
<routes>
    <vType id="sluggish" carFollowModel="IDM" accel="1" decel="1.5" minGap="2" tau="1" impatience="0.5"/>
</routes>
