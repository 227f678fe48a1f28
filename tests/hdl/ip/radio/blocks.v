// The blocks of Analog Devices' designs whose source is not at hand, as far as the transmit path needs them.
// They are written from that source and its documents. Their ports also tell the Tcl's stand-ins what pins there are.
`timescale 1ns / 1ps

// Asks for a sample every `SPACING clocks, and prints what both channels are given.
module axi_ad9361 (
  input clk, delay_clk, s_axi_aclk, s_axi_aresetn, tdd_sync, up_enable, up_txnrx, dac_dunf, adc_dovf,
  input rx_clk_in, rx_frame_in, rx_data_in, rx_clk_in_p, rx_frame_in_p, rx_data_in_p,
  input rx_clk_in_n, rx_frame_in_n, rx_data_in_n,
  output tx_clk_out, tx_frame_out, tx_data_out, tx_clk_out_p, tx_frame_out_p, tx_data_out_p,
  output tx_clk_out_n, tx_frame_out_n, tx_data_out_n, enable, txnrx, tdd_sync_cntr,
  output l_clk, rst, adc_r1_mode, dac_r1_mode,
  output [31:0] up_dac_gpio_out, up_adc_gpio_out,
  output dac_enable_i0, dac_enable_q0, dac_enable_i1, dac_enable_q1,
  output dac_valid_i0, dac_valid_q0, dac_valid_i1, dac_valid_q1,
  input [15:0] dac_data_i0, dac_data_q0, dac_data_i1, dac_data_q1,
  output adc_enable_i0, adc_enable_q0, adc_enable_i1, adc_enable_q1,
  output adc_valid_i0, adc_valid_q0, adc_valid_i1, adc_valid_q1,
  output [15:0] adc_data_i0, adc_data_q0, adc_data_i1, adc_data_q1
);
  reg clock = 0;
  integer count = 0;
  always #5 clock = !clock;
  always @(posedge clk) count <= count + 1;
  wire request = count % `SPACING == 0, on = count >= 64, both = `CHANNELS == 2;
  assign l_clk = clock, rst = count < 32, adc_r1_mode = !both, dac_r1_mode = !both;
  assign up_dac_gpio_out = `INTERPOLATE && count >= 4, up_adc_gpio_out = 0;
  assign {dac_enable_i0, dac_enable_q0, dac_enable_i1, dac_enable_q1} = {on, on, on && both, on && both};
  assign {dac_valid_i0, dac_valid_q0, dac_valid_i1, dac_valid_q1} = {request, request, {2{request && both}}};
  always @(posedge clk) begin
    if (request && on)
      $display("%0d %0d %0d %0d", $signed(dac_data_i0), $signed(dac_data_q0), $signed(dac_data_i1), $signed(dac_data_q1));
    if (count == 64 + `REQUESTS * `SPACING - 1) $finish;
  end
endmodule

// Plays dma.hex, and has nothing for a while after its 24th word.
module axi_dmac (
  input m_axis_aclk, m_axis_ready, output m_axis_valid, output [63:0] m_axis_data,
  input s_axi_aclk, s_axi_aresetn, sync, fifo_wr_clk, m_src_axi_aclk, m_dest_axi_aclk,
  input m_src_axi_aresetn, m_dest_axi_aresetn, m_sg_axi_aresetn
);
  reg [63:0] words[0:`REQUESTS-1];
  integer next = 0, waited = 0;
  initial $readmemh("dma.hex", words);
  assign m_axis_data = words[next], m_axis_valid = next != 24 || waited >= 16;
  always @(posedge m_axis_aclk) begin
    if (m_axis_valid && m_axis_ready) next <= next + 1;
    if (next == 24) waited <= waited + 1;
  end
endmodule

// Interpolates by 8 along straight lines. Like Xilinx's filter, it gives a word in every clock, asked or not.
module fir_compiler (
  input aclk, s_axis_data_tvalid, input [15:0] s_axis_data_tdata,
  output m_axis_data_tvalid, output [15:0] m_axis_data_tdata
);
  integer older = 0, newer = 0, phase = 0;
  assign m_axis_data_tvalid = 1, m_axis_data_tdata = older + (newer - older) * phase / 8;
  always @(posedge aclk)
    if (s_axis_data_tvalid) {older, newer, phase} <= {newer, {16{s_axis_data_tdata[15]}}, s_axis_data_tdata, 32'd0};
    else if (phase < 8) phase <= phase + 1;
endmodule

// Fetches eight samples on one clock for each eight that it has given on the other, each a clock after its request.
module util_rfifo (
  input din_clk, din_rstn, din_unf, din_valid_in_0, din_valid_in_1, din_valid_in_2, din_valid_in_3,
  input [15:0] din_data_0, din_data_1, din_data_2, din_data_3,
  output din_valid_0, din_enable_0, din_enable_1, din_enable_2, din_enable_3,
  input dout_clk, dout_rst, dout_valid_0, dout_valid_1, dout_valid_2, dout_valid_3,
  input dout_enable_0, dout_enable_1, dout_enable_2, dout_enable_3,
  output dout_unf, output [15:0] dout_data_0, dout_data_1, dout_data_2, dout_data_3
);
  reg [63:0] held[0:`REQUESTS+63], given = 0;
  reg [3:0] enables = 0;
  integer asked = 0, written = 0, requests = 0;
  assign {din_enable_3, din_enable_2, din_enable_1, din_enable_0} = enables;
  assign {dout_data_3, dout_data_2, dout_data_1, dout_data_0} = given, dout_unf = 0;
  reg fetching = 0;
  assign din_valid_0 = fetching;
  always @(posedge din_clk) begin
    enables <= {dout_enable_3, dout_enable_2, dout_enable_1, dout_enable_0};
    fetching <= asked < requests / 8 * 8;
    if (asked < requests / 8 * 8) asked <= asked + 1;
    if (din_valid_in_0 || din_unf === 1'b1) begin
      held[written] <= {din_data_3, din_data_2, din_data_1, din_data_0};
      written <= written + 1;
    end
  end
  always @(posedge dout_clk) if (dout_valid_0 && dout_enable_0) begin
    requests <= requests + 1;
    if (requests >= 24) given <= held[requests - 24];
  end
endmodule

module util_clkdiv (input clk, clk_sel, output reg clk_out = 0);
  always @(posedge clk) #1 clk_out = clk_sel ? !clk_out : $time / 20 % 2;
endmodule

module proc_sys_reset (input slowest_sync_clk, ext_reset_in, output peripheral_reset, peripheral_aresetn);
  integer count = 0;
  always @(posedge slowest_sync_clk) count <= count + 1;
  assign peripheral_reset = count < 4, peripheral_aresetn = !peripheral_reset;
endmodule

module ilvector_logic #(parameter C_OPERATION = "and") (input Op1, Op2, output Res);
  assign Res = C_OPERATION == "or" ? Op1 | Op2 : C_OPERATION == "not" ? !Op1 : Op1 & Op2;
endmodule

module ilreduced_logic (input [1:0] Op1, output Res);
  assign Res = &Op1;
endmodule

module ilconcat (input In0, In1, output [1:0] dout);
  assign dout = {In1, In0};
endmodule

module ilslice (input [31:0] Din, output Dout);
  assign Dout = Din[0];
endmodule

module GND (output dout);
  assign dout = 0;
endmodule

module VCC (output dout);
  assign dout = 1;
endmodule
