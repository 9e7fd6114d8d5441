// XLA's buffers, checked. `vmap` gives each the same number of leading axes, of
// full size or 1.
#pragma once

#include <initializer_list>
#include <new>
#include <stdexcept>
#include <string>

#include "xla/ffi/api/ffi.h"

using Buffer = xla::ffi::AnyBuffer;

inline void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(std::string("mgadsgd-jax's kernel: bad ") + what);
}

// No exception may reach XLA.
template <class Work>
xla::ffi::Error reporting_failure(Work work) {
  try {
    work();
    return xla::ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return {xla::ffi::ErrorCode::kResourceExhausted, "mgadsgd-jax's kernel: out of memory"};
  } catch (const std::exception& error) {
    return xla::ffi::Error::InvalidArgument(error.what());
  }
}

// The size of an axis counted from the end, where the last is 1.
inline int64_t from_end(const Buffer& buffer, size_t axis) {
  const auto shape = buffer.dimensions();
  require(axis <= shape.size(), "number of axes");
  return shape[shape.size() - axis];
}

// The result's leading axes. A lane is one place along all of them.
struct Lanes {
  Lanes(const Buffer& result, size_t own_axes) : shape(result.dimensions().begin()) {
    require(own_axes <= result.dimensions().size(), "result");
    axes = result.dimensions().size() - own_axes;
    for (size_t axis = 0; axis < axes; ++axis) count *= shape[axis];
  }

  const int64_t* shape;
  size_t axes;
  int64_t count = 1;
};

template <class T>
class Operand {
 public:
  Operand(const char* name, const Buffer& buffer, const Lanes& lanes,
          std::initializer_list<int64_t> own_shape)
      : data_(static_cast<T*>(buffer.untyped_data())),
        shape_(buffer.dimensions().begin()),
        lanes_(lanes) {
    using xla::ffi::DataType;
    constexpr DataType kReal = sizeof(T) == 8 ? DataType::F64 : DataType::F32;
    if constexpr (sizeof(T) == 1)  // the bytes of any type
      size_ = xla::ffi::ByteWidth(buffer.element_type());
    else
      require(buffer.element_type() == (std::is_floating_point_v<T> ? kReal : DataType::U32), name);
    require(buffer.dimensions().size() == lanes.axes + own_shape.size(), name);
    size_t axis = 0;
    for (; axis < lanes.axes; ++axis) {
      require(shape_[axis] == 1 || shape_[axis] == lanes.shape[axis], name);
      shared &= shape_[axis] == 1;
      separate &= shape_[axis] == lanes.shape[axis];
    }
    for (int64_t size : own_shape) {
      require(shape_[axis++] == size, name);
      size_ *= size;
    }
  }

  T* operator[](int64_t lane) const {
    if (shared) return data_;
    int64_t offset = 0, stride = size_;
    for (size_t axis = lanes_.axes; axis--; stride *= shape_[axis]) {
      if (shape_[axis] > 1) offset += lane % shape_[axis] * stride;
      lane /= lanes_.shape[axis];
    }
    return data_ + offset;
  }

  bool shared = true;    // by all lanes
  bool separate = true;  // for each lane

 private:
  T* data_;
  const int64_t* shape_;
  Lanes lanes_;
  int64_t size_ = 1;
};
