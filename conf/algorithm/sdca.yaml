name: sdca
target: sdca
