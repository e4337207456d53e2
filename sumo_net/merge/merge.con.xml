<?xml version="1.0" encoding="UTF-8"?>
<!-- Straight centre lines that meet at M2, M3 and M4 at 30 degrees. Nobody changes lanes
     inside the junction. Drivers see each other 300 m ahead: at SUMO's 100 m, W99 drivers
     start to zip too late for 30 m/s, and often collide.
     SUMO's drivers never choose to cross from l3 to l1, so that link is for CAVs (custom1) only. -->
<connections>
    <connection from="road" fromLane="1" to="exit" toLane="1" visibility="300"
                changeLeft="emergency" changeRight="emergency"
                shape="388,3.5 407,3.5"/>
    <connection from="road" fromLane="0" to="exit" toLane="0" visibility="300"
                changeLeft="emergency" changeRight="emergency"
                shape="388,0 407,0"/>
    <connection from="ramp" fromLane="2" to="exit" toLane="1" allow="custom1" visibility="300"
                changeLeft="emergency" changeRight="emergency"
                shape="389.6077,-6 406.0622,3.5 407,3.5"/>
    <connection from="ramp" fromLane="2" to="exit" toLane="0" visibility="300"
                changeLeft="emergency" changeRight="emergency"
                shape="389.6077,-6 400,0 407,0"/>
    <connection from="ramp" fromLane="1" to="exit" toLane="0" visibility="300"
                changeLeft="emergency" changeRight="emergency"
                shape="390.5455,-9.5 407,0"/>
</connections>
