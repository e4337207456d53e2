<?xml version="1.0" encoding="UTF-8"?>
<!-- Two arcs of 270 degrees and radius 30 m, and two straights of 60 m. -->
<edges>
    <edge id="south_in" from="south" to="centre" priority="2" spreadType="center"/>
    <edge id="north_out" from="centre" to="north" priority="2" spreadType="center"/>
    <edge id="upper_loop" from="north" to="east" spreadType="center"
          shape="0.00,30.00 0.58,35.85 2.28,41.48 5.06,46.67 8.79,51.21
                 13.33,54.94 18.52,57.72 24.15,59.42 30.00,60.00 35.85,59.42
                 41.48,57.72 46.67,54.94 51.21,51.21 54.94,46.67 57.72,41.48
                 59.42,35.85 60.00,30.00 59.42,24.15 57.72,18.52 54.94,13.33
                 51.21,8.79 46.67,5.06 41.48,2.28 35.85,0.58 30.00,0.00"/>
    <edge id="east_in" from="east" to="centre" priority="1" spreadType="center"/>
    <edge id="west_out" from="centre" to="west" priority="1" spreadType="center"/>
    <edge id="lower_loop" from="west" to="south" spreadType="center"
          shape="-30.00,0.00 -35.85,-0.58 -41.48,-2.28 -46.67,-5.06 -51.21,-8.79
                 -54.94,-13.33 -57.72,-18.52 -59.42,-24.15 -60.00,-30.00 -59.42,-35.85
                 -57.72,-41.48 -54.94,-46.67 -51.21,-51.21 -46.67,-54.94 -41.48,-57.72
                 -35.85,-59.42 -30.00,-60.00 -24.15,-59.42 -18.52,-57.72 -13.33,-54.94
                 -8.79,-51.21 -5.06,-46.67 -2.28,-41.48 -0.58,-35.85 0.00,-30.00"/>
</edges>
