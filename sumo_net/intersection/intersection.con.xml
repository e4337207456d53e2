<?xml version="1.0" encoding="UTF-8"?>
<!-- Right, straight on and left from each arm. -->
<connections>
    <connection from="west_in" fromLane="0" to="south_out" toLane="0"/>
    <connection from="west_in" fromLane="0" to="east_out" toLane="0"/>
    <connection from="west_in" fromLane="0" to="north_out" toLane="0"/>
    <connection from="south_in" fromLane="0" to="east_out" toLane="0"/>
    <connection from="south_in" fromLane="0" to="north_out" toLane="0"/>
    <connection from="south_in" fromLane="0" to="west_out" toLane="0"/>
    <connection from="east_in" fromLane="0" to="north_out" toLane="0"/>
    <connection from="east_in" fromLane="0" to="west_out" toLane="0"/>
    <connection from="east_in" fromLane="0" to="south_out" toLane="0"/>
    <connection from="north_in" fromLane="0" to="west_out" toLane="0"/>
    <connection from="north_in" fromLane="0" to="south_out" toLane="0"/>
    <connection from="north_in" fromLane="0" to="east_out" toLane="0"/>
</connections>
