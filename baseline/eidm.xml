<?xml version="1.0" encoding="UTF-8"?>
<!-- The Extended Intelligent Driver Model, with limited jerk and errors of perception.
     Every parameter is SUMO's default. -->
<routes>
    <vType id="eidm" carFollowModel="EIDM"/>
</routes>
