<?xml version="1.0" encoding="UTF-8"?>
<!-- Lane 0 of each `side` edge is an acceleration lane. Speed limits follow v_max. -->
<edges>
    <edge id="road1" from="start" to="join1" numLanes="2" width="3.5" priority="2"/>
    <edge id="ramp1" from="ramp1_start" to="join1" width="3.5" priority="1"
          shape="4,-60 360,-9 400,-7"/>
    <edge id="side1" from="join1" to="drop1" numLanes="3" width="3.5" priority="2"
          length="200">
        <lane index="0" acceleration="true"/>
    </edge>
    <edge id="road2" from="drop1" to="join2" numLanes="2" width="3.5" priority="2"/>
    <edge id="ramp2" from="ramp2_start" to="join2" width="3.5" priority="1"
          shape="704,-60 1060,-9 1100,-7"/>
    <edge id="side2" from="join2" to="drop2" numLanes="3" width="3.5" priority="2"
          length="200">
        <lane index="0" acceleration="true"/>
    </edge>
    <edge id="road3" from="drop2" to="join3" numLanes="2" width="3.5" priority="2"/>
    <edge id="ramp3" from="ramp3_start" to="join3" width="3.5" priority="1"
          shape="1404,-60 1760,-9 1800,-7"/>
    <edge id="side3" from="join3" to="drop3" numLanes="3" width="3.5" priority="2"
          length="200">
        <lane index="0" acceleration="true"/>
    </edge>
    <edge id="exit" from="drop3" to="end" numLanes="2" width="3.5" priority="2"/>
</edges>
