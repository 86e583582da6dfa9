"""What a site is (devices, points, line layout, samples), and how it is read and checked."""
