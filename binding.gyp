# Keep this JSON, with comments on lines of their own: scripts/support/cpp.mjs reads it.
{
  # A Linux prebuild sets this to "glibc" or "musl", to load on systems older than its own.
  "variables": { "portable%": "no" },
  "targets": [
    {
      "target_name": "atomic_cells",
      # One generated file, which includes every source under native/binding.
      "sources": ["<!(node native/unity.cjs build/unity.cc)"],
      "include_dirs": ["native", "<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": ["NAPI_VERSION=8", "NAPI_DISABLE_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      # C++20 with exceptions, in each toolchain's words.
      "cflags_cc!": ["-fno-exceptions", "-std=gnu++17", "-std=gnu++20"],
      # By default GCC stops inlining once a large translation unit has grown by 40 %, which adds about a
      # tenth to the instructions of a call. Clang ignores the parameter.
      "cflags_cc": [
        "-std=c++20", "-fexceptions", "-fvisibility=hidden", "-fvisibility-inlines-hidden",
        "--param=inline-unit-growth=200"
      ],
      "xcode_settings": {
        "CLANG_CXX_LANGUAGE_STANDARD": "c++20",
        "GCC_ENABLE_CPP_EXCEPTIONS": "YES",
        "GCC_INLINES_ARE_PRIVATE_EXTERN": "YES",
        "GCC_SYMBOLS_PRIVATE_EXTERN": "YES",
        "MACOSX_DEPLOYMENT_TARGET": "11.0"
      },
      "msvs_settings": {
        "VCCLCompilerTool": {
          "AdditionalOptions!": ["-std:c++17", "/std:c++17"],
          "AdditionalOptions": ["/std:c++20", "/utf-8"],
          "ExceptionHandling": 1
        }
      },
      "conditions": [
        ["OS == 'win'", {
          "defines!": ["_HAS_EXCEPTIONS=0"],
          "defines": ["_HAS_EXCEPTIONS=1", "NOMINMAX"]
        }],
        # Cells outlive the thread that loaded the addon, so it must never be unloaded.
        # native/binding/startup/resident.cc sees to that on Windows and macOS.
        ["OS != 'win' and OS != 'mac'", {
          "ldflags": ["-Wl,-z,nodelete"]
        }],
        # libgcc_s stays shared: Node needs it too, and its interface is older than any Node.
        ["portable != 'no'", {
          "cflags": ["-ffunction-sections", "-fdata-sections"],
          "ldflags": [
            "-static-libstdc++",
            "-Wl,--gc-sections",
            "-Wl,--version-script=../native/portable/exports.map"
          ]
        }],
        ["portable == 'glibc'", {
          "sources": ["native/portable/old_glibc.cc"]
        }]
      ]
    }
  ]
}
