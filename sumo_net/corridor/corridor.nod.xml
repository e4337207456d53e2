<?xml version="1.0" encoding="UTF-8"?>
<nodes>
    <node id="start" x="0" y="0"/>
    <node id="ramp1_start" x="4" y="-60"/>
    <node id="join1" x="400" y="0" type="priority"/>
    <node id="drop1" x="600" y="0" type="priority"/>
    <node id="ramp2_start" x="704" y="-60"/>
    <node id="join2" x="1100" y="0" type="priority"/>
    <node id="drop2" x="1300" y="0" type="priority"/>
    <node id="ramp3_start" x="1404" y="-60"/>
    <node id="join3" x="1800" y="0" type="priority"/>
    <node id="drop3" x="2000" y="0" type="priority"/>
    <node id="end" x="2200" y="0"/>
</nodes>
