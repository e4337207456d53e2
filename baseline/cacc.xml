<?xml version="1.0" encoding="UTF-8"?>
<!-- Cooperative adaptive cruise control.
     Every parameter is SUMO's default. -->
<routes>
    <vType id="cacc" carFollowModel="CACC"/>
</routes>
