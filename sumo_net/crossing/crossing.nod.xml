<?xml version="1.0" encoding="UTF-8"?>
<nodes>
    <node id="centre" x="0" y="0" type="priority"/>
    <node id="north" x="0" y="100"/>
    <node id="east" x="100" y="0"/>
    <node id="south" x="0" y="-100"/>
    <node id="west" x="-100" y="0"/>
</nodes>
