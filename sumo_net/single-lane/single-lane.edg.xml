<?xml version="1.0" encoding="UTF-8"?>
<!-- Speed limits are left out, so that they follow v_max. -->
<edges>
    <edge id="road" from="road_start" to="merge" width="3.5" priority="2" spreadType="center"/>
    <edge id="ramp" from="ramp_start" to="merge" width="3.5" priority="1" spreadType="center"/>
    <edge id="exit" from="merge" to="end" width="3.5" priority="2" spreadType="center"/>
</edges>
