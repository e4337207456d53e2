<?xml version="1.0" encoding="UTF-8"?>
<!-- Wiedemann 99, the model that Vissim uses for motorways.
     Every parameter is SUMO's default. -->
<routes>
    <vType id="w99" carFollowModel="W99"/>
</routes>
