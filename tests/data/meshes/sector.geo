// A quarter of the ring between the radii 1 and 2, in each format and cell type. The files are made by
//   gmsh -2 sector.geo -format msh22 -o sector_22_text.msh
//   gmsh -2 sector.geo -format msh22 -bin -o sector_22_binary.msh
//   gmsh -2 sector.geo -o sector_41_text.msh
//   gmsh -2 sector.geo -bin -o sector_41_binary.msh
//   gmsh -2 sector.geo -setnumber groups 0 -o sector_no_groups.msh
//   gmsh -2 sector.geo -save_all -o sector_save_all.msh
//   gmsh -2 sector.geo -setnumber order 1 -o sector_order1.msh
//   gmsh -2 sector.geo -setnumber tensor 1 -o sector_quadrilaterals.msh
//   gmsh -3 sector.geo -setnumber tensor 1 -setnumber height 1 -o sector_hexahedra.msh
DefineConstant[order = 2, groups = 1, tensor = 0, height = 0];
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Point(3) = {2, 0, 0};
Point(4) = {0, 2, 0};
Point(5) = {0, 1, 0};
Line(1) = {2, 3};
Circle(2) = {3, 1, 4};
Line(3) = {4, 5};
Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 2;
Transfinite Curve{2, 4} = 5;
Transfinite Surface{1};
If (tensor)
  Recombine Surface{1};
EndIf
If (height)
  Extrude {0, 0, height} { Surface{1}; Layers{1}; Recombine; }
  Physical Volume("gas") = {1};
ElseIf (groups)
  // Two groups share the surface, so format 2.2 lists each cell twice.
  Physical Surface("gas") = {1};
  Physical Surface("all") = {1};
  Physical Curve("wall") = {1:4};
EndIf
Mesh.ElementOrder = order;
