<?xml version="1.0" encoding="UTF-8"?>
<!-- Speed limits are left out, so that they follow v_max.
     Lane 0 of the ramp is a closed shoulder. SUMO's zipper settles a dead heat by lane index, so
     two lanes with the same index could wait for each other for ever. -->
<edges>
    <edge id="road" from="road_start" to="merge" width="3.5" priority="2" spreadType="center"/>
    <edge id="ramp" from="ramp_start" to="merge" numLanes="2" width="3.5" priority="1"
          spreadType="center" length="388">
        <lane index="0" disallow="all" width="0.5" shape="54.5898,-201.7321 390.6077,-7.7321"/>
        <lane index="1" shape="53.5898,-200.0000 389.6077,-6.0000"/>
    </edge>
    <edge id="exit" from="merge" to="end" width="3.5" priority="2" spreadType="center"/>
</edges>
