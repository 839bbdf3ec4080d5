// [-1, 1]² in unstructured quadrilaterals of the first order, with no physical groups.
//   gmsh -2 square_quadrilaterals.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -1, 0, 2, 2};
Point(5) = {0.3, 0.1, 0};
Point{5} In Surface{1};
Recombine Surface{1};
Mesh.RecombinationAlgorithm = 3;
Mesh.MeshSizeMax = 0.5;
