// A 2 x 1 x 1 block of tetrahedra.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 1, 1};
MeshSize{PointsOf{Volume{1};}} = 0.7;

Physical Surface("inlet") = {1};
Physical Surface("sides") = {3, 4, 5, 6};
Physical Volume("block") = {1};
