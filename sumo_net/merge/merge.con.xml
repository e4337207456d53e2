<?xml version="1.0" encoding="UTF-8"?>
<!-- Straight centre lines that meet at M2, M3 and M4 at 30 degrees. -->
<connections>
    <connection from="road" fromLane="1" to="exit" toLane="1"
                shape="388,3.5 407,3.5"/>
    <connection from="road" fromLane="0" to="exit" toLane="0"
                shape="388,0 407,0"/>
    <connection from="ramp" fromLane="1" to="exit" toLane="1"
                shape="389.6077,-6 406.0622,3.5 407,3.5"/>
    <connection from="ramp" fromLane="1" to="exit" toLane="0"
                shape="389.6077,-6 400,0 407,0"/>
    <connection from="ramp" fromLane="0" to="exit" toLane="0"
                shape="390.5455,-9.5 407,0"/>
</connections>
