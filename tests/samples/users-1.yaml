format: 1
users:
  operator-1:
    role: operator
    password_hash: $argon2id$v=19$m=65536,t=3,p=4$4tZ6hieadUqmqYH3YgpMMQ$QBqUYO5OPxl5EmMReALCume+NbyWNYdpSvgNT/x01BA
  viewer-1:
    role: viewer
