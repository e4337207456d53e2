<?xml version="1.0" encoding="UTF-8"?>
<!-- Krauss, SUMO's default driver, who dawdles at random.
     Every parameter is SUMO's default. -->
<routes>
    <vType id="krauss" carFollowModel="Krauss"/>
</routes>
