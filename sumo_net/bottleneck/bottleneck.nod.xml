<?xml version="1.0" encoding="UTF-8"?>
<nodes>
    <node id="start" x="0" y="0"/>
    <node id="four_to_two" x="100" y="0" type="zipper" radius="20"/>
    <node id="two_to_one" x="200" y="0" type="zipper" radius="20"/>
    <node id="end" x="250" y="0"/>
</nodes>
