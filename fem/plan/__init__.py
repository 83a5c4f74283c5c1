"""The shallow-shelf equations in plan view, on triangles that PETSc distributes."""
