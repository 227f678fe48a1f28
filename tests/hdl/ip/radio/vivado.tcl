# Stand-ins for the commands of Vivado's IP integrator, and for the ad_ procedures of Analog Devices' adi_board.tcl.
# They keep the cells, pins and nets. Like Vivado, they refuse a pin that is not there and a net's second driver.
# The caller gives `pins_of`: for each kind of block, its pins with I, O, or B for a bus.

set cells {}      ;# path: kind
set properties {} ;# path or file's name: name: value
set directions {} ;# a pin's path: I, O or B. A port has no slash
set nets {}       ;# name: the ends on it. An end is a pin's path, with "(inside)" for the inner side of a hierarchy's pin
set files {}
set addresses {}

# Takes the flags out of `args`, into the array `flag`. One that is not listed is an error.
proc flags {alone valued} {
  upvar args args flag flag
  set rest {}
  while {[llength $args]} {
    set args [lassign $args word]
    if {$word in $alone} {
      set flag($word) 1
    } elseif {$word in $valued} {
      set args [lassign $args flag($word)]
    } elseif {[string match -* $word]} {
      error "unknown option $word"
    } else {
      lappend rest $word
    }
  }
  set args $rest
}

proc bare {path} {string trimleft $path /}

proc add_cell {path kind} {
  if {[dict exists $::cells $path]} {error "a cell named $path exists"}
  dict set ::cells $path $kind
  if {[dict exists $::pins_of $kind]} {
    dict for {pin direction} [dict get $::pins_of $kind] {dict set ::directions $path/$pin $direction}
  }
}

proc create_bd_cell {args} {
  flags {} {-type -reference}
  if {$flag(-type) eq "hier"} {return [add_cell $args hier]}
  if {[lsearch $::files */$flag(-reference).v] < 0} {error "no source file has the module $flag(-reference)"}
  add_cell $args $flag(-reference)
}

proc create_bd_pin {args} {
  flags {} {-dir -from -to}
  dict set ::directions $args $flag(-dir)
}
interp alias {} create_bd_port {} create_bd_pin

proc create_bd_intf_port {args} {dict set ::directions [lindex $args end] B}

proc add_files {args} {
  flags -norecurse -fileset
  lappend ::files {*}[lindex $args 0]
}

proc get_files {name} {
  if {[lsearch $::files */$name] < 0} {error "no file $name"}
  return $name
}

proc current_project {} {return project}

proc set_property {args} {
  flags {} -dict
  set object [bare [lindex $args end]]
  if {$object eq ""} {error "set_property needs an object"}
  foreach {name value} [expr {[info exists flag(-dict)] ? $flag(-dict) : [lrange $args 0 1]}] {
    dict set ::properties $object $name $value
  }
}

proc get_property {name object} {
  if {$name eq "PATH"} {return /[bare $object]}
  dict get $::properties [bare $object] $name
}

proc get_bd_cells {args} {
  flags -quiet {}
  if {[dict exists $::cells [bare $args]]} {return /[bare $args]}
}

proc net_of {end} {
  dict for {name ends} $::nets {
    if {$end in $ends} {return $name}
  }
}

proc get_bd_nets {args} {
  flags -quiet -of_objects
  net_of [bare $flag(-of_objects)]
}

proc get_bd_pins {args} {
  flags -quiet {-of_objects -filter}
  set found {}
  set paths [expr {[info exists flag(-of_objects)] ? [dict get $::nets $flag(-of_objects)] : [bare $args]}]
  foreach path [string map {(inside) ""} $paths] {
    if {![string match */* $path] || ![dict exists $::directions $path]} continue
    if {[info exists flag(-filter)] && $flag(-filter) ne "DIR == [dict get $::directions $path]"} continue
    lappend found /$path
  }
  return $found
}

proc disconnect_bd_net {net pin} {
  if {[net_of [bare $pin]] ne $net} {error "$pin is not on $net"}
  dict set ::nets $net [lsearch -all -inline -not -exact [dict get $::nets $net] [bare $pin]]
}

# An input port drives its net, and so does a hierarchy's input on its inner side.
proc drives {end} {
  set path [string map {(inside) ""} $end]
  set inward [expr {$path ne $end || ![string match */* $path]}]
  expr {[dict get $::directions $path] eq ($inward ? "I" : "O")}
}

proc ad_connect {first second} {
  set names [list [bare $first] [bare $second]]
  set ends {}
  set net ""
  foreach name $names other [lreverse $names] {
    if {$name in {GND VCC}} {
      set constant [file join [file dirname [file dirname $other]] ${name}_[dict size $::cells]]
      add_cell [set constant [string trimleft $constant ./]] $name
      lappend ends $constant/dout
    } elseif {[dict exists $::directions $name]} {
      set inner [string match [file dirname $name]/*/* $other]
      lappend ends [expr {$inner ? "$name\(inside)" : $name}]
    } elseif {[string match */* $name]} {
      error "there is no pin $name"
    } else {
      set net $name
    }
  }
  set joined $ends
  foreach old [lsort -unique [concat $net {*}[lmap end $ends {net_of $end}]]] {
    if {![dict exists $::nets $old]} continue
    lappend joined {*}[dict get $::nets $old]
    dict unset ::nets $old
    if {$net eq ""} {set net $old}
  }
  set joined [lsort -unique $joined]
  set drivers [lmap end $joined {expr {[drives $end] ? $end : [continue]}}]
  if {[llength $drivers] > 1} {error "a net would have the drivers $drivers"}
  dict set ::nets [expr {$net eq "" ? "net[incr ::net_count]" : $net}] $joined
}

proc ad_ip_instance {kind path {parameters {}}} {
  add_cell $path $kind
  if {$kind eq "axi_ad9361"} {set parameters [list CMOS_OR_LVDS_N 0 MODE_1R1T 0 {*}$parameters]}
  foreach {name value} $parameters {dict set ::properties $path CONFIG.$name $value}
}

proc ad_ip_parameter {path name value} {set_property $name $value [get_bd_cells $path]}

# Analog Devices' own also connects the bus's clock and reset, where they are still open.
proc ad_cpu_interconnect {address path} {
  if {$address in [dict values $::addresses]} {error "$address is taken"}
  dict set ::addresses $path $address
  foreach {pin net} {s_axi_aclk sys_cpu_clk s_axi_aresetn sys_cpu_resetn} {
    if {[dict exists $::directions $path/$pin]} {ad_connect $net $path/$pin}
  }
}

proc ad_tdd_gen_create {path args} {add_cell $path axi_tdd}

# The processor's memory ports and interrupts are no part of the signal's path.
foreach command {ad_cpu_interrupt ad_mem_hp1_interconnect ad_mem_hp2_interconnect create_bd_addr_seg
                 get_bd_addr_spaces get_bd_addr_segs} {proc $command args {}}

# Analog Devices' library is not at hand, and the Pluto's script takes only ad_tdd_gen_create from it.
rename source tcl_source
proc source {path} {
  if {[file tail $path] ne "axi_tdd.tcl"} {uplevel 1 [list tcl_source $path]}
}

proc report {} {
  dict for {path kind} $::cells {puts "@cell\t$path\t$kind"}
  dict for {path named} $::properties {
    dict for {name value} $named {puts "@property\t$path\t$name\t$value"}
  }
  dict for {_ ends} $::nets {puts "@net\t[join $ends \t]"}
  dict for {path direction} $::directions {puts "@pin\t$path\t$direction"}
  dict for {path address} $::addresses {puts "@address\t$path\t$address"}
  foreach path $::files {puts "@file\t$path"}
}
