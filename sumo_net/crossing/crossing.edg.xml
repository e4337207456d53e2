<?xml version="1.0" encoding="UTF-8"?>
<edges>
    <edge id="north_in" from="north" to="centre" priority="2"/>
    <edge id="north_out" from="centre" to="north" priority="2"/>
    <edge id="east_in" from="east" to="centre" priority="1"/>
    <edge id="east_out" from="centre" to="east" priority="1"/>
    <edge id="south_in" from="south" to="centre" priority="2"/>
    <edge id="south_out" from="centre" to="south" priority="2"/>
    <edge id="west_in" from="west" to="centre" priority="1"/>
    <edge id="west_out" from="centre" to="west" priority="1"/>
</edges>
