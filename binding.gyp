{
  "targets": [
    {
      "target_name": "atomic_cells",
      "sources": [
        "native/binding/addon.cc",
        "native/binding/arcs.cc",
        "native/binding/async_waits.cc",
        "native/binding/bytes.cc",
        "native/binding/call.cc",
        "native/binding/failure.cc",
        "native/binding/handles.cc",
        "native/binding/locks.cc",
        "native/binding/once.cc",
        "native/binding/options.cc",
        "native/binding/pointers.cc",
        "native/binding/registry.cc",
        "native/binding/resident.cc",
        "native/binding/waits.cc"
      ],
      "include_dirs": ["native", "<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_DISABLE_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      "cflags_cc!": ["-fno-exceptions", "-std=gnu++17"],
      "cflags_cc": ["-std=c++20", "-fexceptions", "-fvisibility=hidden", "-Wno-mismatched-new-delete"],
      "ldflags": ["-Wl,-z,nodelete"]
    }
  ]
}
