// The unit disk in curved triangles. With 80 edges on the circle, its area is too small by 8e-8 of itself.
//   gmsh -2 disk_order2.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Transfinite Curve{1} = 81;
Physical Surface("gas") = {1};
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 0.25;
Mesh.ElementOrder = 2;
