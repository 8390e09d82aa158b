from libc cimport math

ctypedef Py_ssize_t Index
ctypedef double[:] Floats
ctypedef double[:, :] Table
ctypedef double[:, :, :] Cube
ctypedef float[:, :] SingleTable
ctypedef double complex[:] Points
ctypedef double complex[:, :] PointTable
ctypedef Py_ssize_t[:] Rows
ctypedef Py_ssize_t[:, :] RowTable
ctypedef unsigned char[:] Marks
ctypedef unsigned char[:, :] MarkTable
ctypedef unsigned char[:, :, :] MarkCube

cdef inline double complex unit(double angle) noexcept:
    return math.cos(angle) + 1j * math.sin(angle)

cdef inline double square(double complex vector) noexcept:
    return vector.real * vector.real + vector.imag * vector.imag

cdef inline double length(double complex vector) noexcept:
    return math.sqrt(square(vector))

cdef inline Index sector(double x, double y, Index count):
    cdef double share = x / (math.fabs(x) + math.fabs(y) + 1e-9)
    return min(<Index>((1 - share if y >= 0 else 3 + share) * count / 4), count - 1)

cdef inline double clip(double value, double least, double most) noexcept:
    return min(max(value, least), most)

cdef inline double complex centre(Table values, Index row):
    return values[row, 0] + 1j * values[row, 1]

cdef inline double diagonal(Table values, Index row):
    return length(values[row, 3] + 1j * values[row, 4])
