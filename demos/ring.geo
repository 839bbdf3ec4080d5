// A ring between the radii 2 and 5, in curved triangles.
//   gmsh -2 ring.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 5};
Disk(2) = {0, 0, 0, 2};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Surface("gas") = {3};
Mesh.MeshSizeMax = 0.7;
Mesh.MeshSizeFromCurvature = 32;
Mesh.ElementOrder = 2;
