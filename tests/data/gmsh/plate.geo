// A graded 2 x 1 plate whose halves have opposite orientations. Two of its groups
// overlap, one has no name, one lies inside, and the left half is in two groups.
Point(1) = {0, 0, 0, 0.2};
Point(2) = {1, 0, 0, 0.4};
Point(3) = {2, 0, 0, 0.6};
Point(4) = {2, 1, 0, 0.6};
Point(5) = {1, 1, 0, 0.4};
Point(6) = {0, 1, 0, 0.4};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 6};
Line(6) = {6, 1};
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6};
Curve Loop(2) = {7, -4, -3, -2};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

Physical Point("corner", 1) = {1};
Physical Curve("hot end", 2) = {6};
Physical Curve("ends", 3) = {6, -3};
Physical Curve("seam", 4) = {7};
Physical Curve(17) = {1, 2};
Physical Surface("plate", 5) = {1, 2};
Physical Surface("left half", 6) = {1};
