<?xml version="1.0" encoding="UTF-8"?>
<!-- With the short lanes that join them, the four quarters make 260 m. -->
<edges>
    <edge id="first" from="east" to="north" length="64.7" spreadType="center"
          shape="41.38,0.00 40.75,7.19 38.88,14.15 35.84,20.69 31.70,26.60
                 26.60,31.70 20.69,35.84 14.15,38.88 7.19,40.75 0.00,41.38"/>
    <edge id="second" from="north" to="west" length="64.7" spreadType="center"
          shape="0.00,41.38 -7.19,40.75 -14.15,38.88 -20.69,35.84 -26.60,31.70
                 -31.70,26.60 -35.84,20.69 -38.88,14.15 -40.75,7.19 -41.38,0.00"/>
    <edge id="third" from="west" to="south" length="64.7" spreadType="center"
          shape="-41.38,0.00 -40.75,-7.19 -38.88,-14.15 -35.84,-20.69 -31.70,-26.60
                 -26.60,-31.70 -20.69,-35.84 -14.15,-38.88 -7.19,-40.75 0.00,-41.38"/>
    <edge id="fourth" from="south" to="east" length="64.7" spreadType="center"
          shape="0.00,-41.38 7.19,-40.75 14.15,-38.88 20.69,-35.84 26.60,-31.70
                 31.70,-26.60 35.84,-20.69 38.88,-14.15 40.75,-7.19 41.38,0.00"/>
</edges>
