<?xml version="1.0" encoding="UTF-8"?>
<connections>
    <connection from="road" fromLane="0" to="exit" toLane="0"
                shape="388,0 400,0"/>
    <connection from="ramp" fromLane="0" to="exit" toLane="0"
                shape="389.6077,-6 400,0"/>
</connections>
