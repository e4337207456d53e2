<?xml version="1.0" encoding="UTF-8"?>
<additional>
    <inductionLoop id="loop" lane="exit_0" pos="50" period="1000" file="loop.xml"/>
</additional>
