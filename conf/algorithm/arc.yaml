name: arc
target: arc
