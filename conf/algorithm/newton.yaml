name: newton
target: newton
