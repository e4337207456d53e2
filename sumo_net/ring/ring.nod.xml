<?xml version="1.0" encoding="UTF-8"?>
<nodes>
    <node id="east" x="41.38" y="0.00"/>
    <node id="north" x="0.00" y="41.38"/>
    <node id="west" x="-41.38" y="0.00"/>
    <node id="south" x="0.00" y="-41.38"/>
</nodes>
