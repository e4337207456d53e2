<?xml version="1.0" encoding="UTF-8"?>
<!-- Nobody changes lane. -->
<edges>
    <edge id="main" from="main_start" to="join"/>
    <edge id="ramp" from="ramp_start" to="join"/>
    <edge id="both" from="join" to="merge" numLanes="2">
        <lane index="0" changeLeft="emergency" changeRight="emergency"/>
        <lane index="1" changeLeft="emergency" changeRight="emergency"/>
    </edge>
    <edge id="out" from="merge" to="end"/>
</edges>
