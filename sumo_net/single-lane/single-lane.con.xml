<?xml version="1.0" encoding="UTF-8"?>
<!-- Drivers see each other 300 m ahead, which W99 drivers need to zip at 30 m/s. -->
<connections>
    <connection from="road" fromLane="0" to="exit" toLane="0" visibility="300"
                shape="388,0 400,0"/>
    <connection from="ramp" fromLane="1" to="exit" toLane="0" visibility="300"
                shape="389.6077,-6 400,0"/>
</connections>
