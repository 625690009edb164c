// The invented lake of coastal_lake.toml. Its mesh is made by: gmsh -2 coastal_lake.geo
h = 2.4;
x[] = {15, 13, 7, 2, -3, -9, -14, -16, -13, -7, -2, 3, 8, 13};
y[] = {0, 5, 8, 7, 9.5, 9, 6, 0, -5, -7, -9.5, -9, -6, -4.5};
For i In {0 : 13}
  Point(i + 1) = {x[i], y[i], 0, h};
EndFor
Spline(1) = {1, 2};
Spline(2) = {2, 3, 4, 5, 6, 7, 8, 9, 10, 11};
Spline(3) = {11, 12};
Spline(4) = {12, 13, 14, 1};

// The island.
x[] = {-1, -3, -6.5, -7.5, -4.5};
y[] = {1, 3, 2.5, -0.5, -1.5};
For i In {0 : 4}
  Point(i + 21) = {x[i], y[i], 0, h / 2};
EndFor
Spline(5) = {21 : 25, 21};

Curve Loop(1) = {1 : 4};
Curve Loop(2) = {5};
Plane Surface(1) = {1, 2};
Physical Curve("east") = {1};
Physical Curve("south") = {3};
Physical Curve("island") = {5};
Physical Surface("lake") = {1};
Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 2.2;
