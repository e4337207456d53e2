<?xml version="1.0" encoding="UTF-8"?>
<!-- The acceleration lanes lead nowhere: vehicles leave them by changing lanes. -->
<connections>
    <connection from="ramp1" fromLane="0" to="side1" toLane="0"/>
    <connection from="road1" fromLane="0" to="side1" toLane="1"/>
    <connection from="road1" fromLane="1" to="side1" toLane="2"/>
    <connection from="side1" fromLane="1" to="road2" toLane="0"/>
    <connection from="side1" fromLane="2" to="road2" toLane="1"/>
    <connection from="ramp2" fromLane="0" to="side2" toLane="0"/>
    <connection from="road2" fromLane="0" to="side2" toLane="1"/>
    <connection from="road2" fromLane="1" to="side2" toLane="2"/>
    <connection from="side2" fromLane="1" to="road3" toLane="0"/>
    <connection from="side2" fromLane="2" to="road3" toLane="1"/>
    <connection from="ramp3" fromLane="0" to="side3" toLane="0"/>
    <connection from="road3" fromLane="0" to="side3" toLane="1"/>
    <connection from="road3" fromLane="1" to="side3" toLane="2"/>
    <connection from="side3" fromLane="1" to="exit" toLane="0"/>
    <connection from="side3" fromLane="2" to="exit" toLane="1"/>
</connections>
