<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <vType id="car" maxSpeed="25.5"/>
    <flow id="road" type="car" from="road" to="exit" begin="0" end="100" number="20" departSpeed="15"/>
    <trip id="=1+1" type="car" depart="7.5" from="ramp" to="exit" departSpeed="15"/>
    <trip id="车" type="car" depart="2" from="ramp" to="exit" departSpeed="15"/>
    <trip id="late" type="car" depart="50" from="ramp" to="exit"/>
</routes>
