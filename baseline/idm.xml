<?xml version="1.0" encoding="UTF-8"?>
<!-- The Intelligent Driver Model.
     Every parameter is SUMO's default. -->
<routes>
    <vType id="idm" carFollowModel="IDM"/>
</routes>
