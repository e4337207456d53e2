<?xml version="1.0" encoding="UTF-8"?>
<!-- The signal that `signals = fixed` or `actuated` puts up. Its links are right, straight on and
     left, from the north, east, south and west. Left turns give way to oncoming traffic.
     Of greens from 8 to 30 s, 10 s gives the default driver the shortest trips at this demand. -->
<tlLogics>
    <tlLogic id="centre" type="static" programID="0" offset="0">
        <phase duration="10" state="rrrGGgrrrGGg"/>
        <phase duration="3" state="rrryyyrrryyy"/>
        <phase duration="1" state="rrrrrrrrrrrr"/>
        <phase duration="10" state="GGgrrrGGgrrr"/>
        <phase duration="3" state="yyyrrryyyrrr"/>
        <phase duration="1" state="rrrrrrrrrrrr"/>
    </tlLogic>
</tlLogics>
