<?xml version="1.0" encoding="UTF-8"?>
<nodes>
    <node id="main_start" x="-400" y="0"/>
    <node id="ramp_start" x="-70.71" y="-70.71"/>
    <node id="join" x="0" y="0"/>
    <node id="merge" x="100" y="0" type="zipper"/>
    <node id="end" x="130" y="0"/>
</nodes>
