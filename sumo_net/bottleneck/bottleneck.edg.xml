<?xml version="1.0" encoding="UTF-8"?>
<!-- Nobody changes lane. -->
<edges>
    <edge id="four" from="start" to="four_to_two" numLanes="4">
        <lane index="0" changeLeft="emergency" changeRight="emergency"/>
        <lane index="1" changeLeft="emergency" changeRight="emergency"/>
        <lane index="2" changeLeft="emergency" changeRight="emergency"/>
        <lane index="3" changeLeft="emergency" changeRight="emergency"/>
    </edge>
    <edge id="two" from="four_to_two" to="two_to_one" numLanes="2">
        <lane index="0" changeLeft="emergency" changeRight="emergency"/>
        <lane index="1" changeLeft="emergency" changeRight="emergency"/>
    </edge>
    <edge id="one" from="two_to_one" to="end"/>
</edges>
