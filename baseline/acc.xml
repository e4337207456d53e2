<?xml version="1.0" encoding="UTF-8"?>
<!-- Adaptive cruise control.
     Every parameter is SUMO's default. -->
<routes>
    <vType id="acc" carFollowModel="ACC"/>
</routes>
