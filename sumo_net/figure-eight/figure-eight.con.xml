<?xml version="1.0" encoding="UTF-8"?>
<!-- Nobody turns. -->
<connections>
    <connection from="south_in" to="north_out"/>
    <connection from="east_in" to="west_out"/>
</connections>
