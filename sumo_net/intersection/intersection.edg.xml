<?xml version="1.0" encoding="UTF-8"?>
<!-- West-east is the major road. Speed limits are left out, so that they follow v_max. -->
<edges>
    <edge id="west_in" from="west" to="centre" width="3.5" priority="2"/>
    <edge id="west_out" from="centre" to="west" width="3.5" priority="2"/>
    <edge id="south_in" from="south" to="centre" width="3.5" priority="1"/>
    <edge id="south_out" from="centre" to="south" width="3.5" priority="1"/>
    <edge id="east_in" from="east" to="centre" width="3.5" priority="2"/>
    <edge id="east_out" from="centre" to="east" width="3.5" priority="2"/>
    <edge id="north_in" from="north" to="centre" width="3.5" priority="1"/>
    <edge id="north_out" from="centre" to="north" width="3.5" priority="1"/>
</edges>
