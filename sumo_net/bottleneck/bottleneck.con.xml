<?xml version="1.0" encoding="UTF-8"?>
<connections>
    <connection from="four" to="two" fromLane="0" toLane="0" changeLeft="emergency" changeRight="emergency"/>
    <connection from="four" to="two" fromLane="1" toLane="0" changeLeft="emergency" changeRight="emergency"/>
    <connection from="four" to="two" fromLane="2" toLane="1" changeLeft="emergency" changeRight="emergency"/>
    <connection from="four" to="two" fromLane="3" toLane="1" changeLeft="emergency" changeRight="emergency"/>
    <connection from="two" to="one" fromLane="0" toLane="0" changeLeft="emergency" changeRight="emergency"/>
    <connection from="two" to="one" fromLane="1" toLane="0" changeLeft="emergency" changeRight="emergency"/>
</connections>
