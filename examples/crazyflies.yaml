# Launch places in the layout of Crazyswarm 2. The disabled robot is left out.
fileversion: 3
robots:
  cf1: {enabled: true, initial_position: [0.0, 0.0, 0.0], type: cf21}
  cf2: {enabled: true, initial_position: [0.6, 0.4, 0.0], type: cf21}
  cf3: {enabled: true, initial_position: [0.6, -0.4, 0.0], type: cf21}
  cf5: {enabled: false, initial_position: [1.2, 0.0, 0.0], type: cf21}
  cf7: {enabled: true, initial_position: [1.2, 0.8, 0.0], type: cf21}
  cf8: {enabled: true, initial_position: [1.2, -0.8, 0.0], type: cf21}
