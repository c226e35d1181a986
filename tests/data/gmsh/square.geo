// A unit square of a few cells, with no physical groups.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Transfinite Curve{:} = 3;
Transfinite Surface{1};
