<?xml version="1.0" encoding="UTF-8"?>
<!-- Wiedemann 74, the model that Vissim uses for towns.
     Every parameter is SUMO's default. -->
<routes>
    <vType id="wiedemann" carFollowModel="Wiedemann"/>
</routes>
