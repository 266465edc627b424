name: newton_cg
target: newton_cg
