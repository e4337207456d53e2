<?xml version="1.0" encoding="UTF-8"?>
<nodes>
    <node id="centre" x="0" y="0" type="priority" radius="6.5"/>
    <node id="west" x="-210" y="0"/>
    <node id="south" x="0" y="-210"/>
    <node id="east" x="210" y="0"/>
    <node id="north" x="0" y="210"/>
</nodes>
