<?xml version="1.0" encoding="UTF-8"?>
<connections>
    <connection from="main" to="both" fromLane="0" toLane="1" changeLeft="emergency" changeRight="emergency"/>
    <connection from="ramp" to="both" fromLane="0" toLane="0" changeLeft="emergency" changeRight="emergency"/>
    <connection from="both" to="out" fromLane="0" toLane="0" changeLeft="emergency" changeRight="emergency"/>
    <connection from="both" to="out" fromLane="1" toLane="0" changeLeft="emergency" changeRight="emergency"/>
</connections>
