<?xml version="1.0" encoding="UTF-8"?>
<!-- Speed limits are left out, so that they follow v_max. CAVs (class custom1) may change lanes
     only from l2 to l1; other vehicles may change freely.
     Lane 0 of the ramp is a closed shoulder. SUMO's zipper settles a dead heat by lane index, so
     two lanes with the same index could wait for each other for ever. -->
<edges>
    <edge id="road" from="road_start" to="merge" numLanes="2" width="3.5" priority="2"
          spreadType="center" length="388">
        <lane index="1" changeRight="passenger private taxi bus coach delivery truck trailer motorcycle moped evehicle emergency authority army vip hov custom2"/>
    </edge>
    <edge id="ramp" from="ramp_start" to="merge" numLanes="3" width="3.5" priority="1"
          spreadType="center" length="388" shape="54.4648,-201.5155 390.4827,-7.5155">
        <lane index="0" disallow="all" width="0.5" shape="55.5277,-205.2321 391.5455,-11.2321"/>
        <lane index="1" shape="54.5277,-203.5 390.5455,-9.5"
              changeLeft="passenger private taxi bus coach delivery truck trailer motorcycle moped evehicle emergency authority army vip hov custom2"/>
        <lane index="2" shape="53.5898,-200 389.6077,-6"
              changeRight="passenger private taxi bus coach delivery truck trailer motorcycle moped evehicle emergency authority army vip hov custom2"/>
    </edge>
    <edge id="exit" from="merge" to="end" numLanes="2" width="3.5" priority="2"
          spreadType="center" length="200"/>
</edges>
